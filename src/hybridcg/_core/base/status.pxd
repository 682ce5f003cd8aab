# Why a run ended. The numbers are public, so capi.pxd defines them; the build copies its enum here.

include "status.pxi"
