"""Global and local minimization by hybrid stochastic conjugate gradients."""

from pkgutil import extend_path

# In a checkout this folder shadows the installed package, which holds the compiled modules.
__path__ = extend_path(__path__, __name__)
