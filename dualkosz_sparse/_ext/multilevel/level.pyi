class LevelVectors: ...

class Steps:
    width: int
    instructions: str
