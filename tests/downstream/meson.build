project('decay', 'c', 'cython', default_options: ['buildtype=release'])

py = import('python').find_installation(pure: false)
hybridcg_include = run_command(
  py, '-c', 'import hybridcg; print(hybridcg.get_include())', check: true,
).stdout().strip()

# There is nothing to link: Cython finds the solver when the module is imported.
py.extension_module(
  'decay',
  'decay.pyx',
  cython_args: ['-3', '-I', hybridcg_include],
  dependencies: [
    dependency('openmp', required: false),  # without it, prange is a plain loop
    meson.get_compiler('c').find_library('m', required: false),
  ],
  install: true,
)
