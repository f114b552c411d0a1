class LevelVectors: ...

class Steps:
    width: int
    itemsize: int
    instructions: str
