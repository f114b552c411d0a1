class LevelVectors: ...

class Steps:
    width: int
