# Lets Cython resolve `from hybridcg cimport capi`.
