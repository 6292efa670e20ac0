"""The labels of `Custom` constraints. Nothing else may build on this folder."""
