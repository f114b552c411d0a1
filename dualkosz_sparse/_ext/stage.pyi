class Stage: ...

class Steps:
    width: int
