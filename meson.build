project(
  'hybridcg',
  'c', 'cython',
  meson_version: '>=1.4',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('src')

install_subdir(
  'hybridcg',
  install_dir: py.get_install_dir(),
  exclude_directories: ['__pycache__', '_cli/__pycache__', 'study/__pycache__'],
)
