from manypath import Ecmp


class KeepGoodPaths(Ecmp):
    path_policy = "keep_good_paths.c"
    transports = ("uet",)

    class Options(Ecmp.Options):
        lanes: int = 16
