project(
  'hybridcg',
  'c',
  meson_version: '>=1.4',
  default_options: ['buildtype=release', 'c_std=c11'],
)

py = import('python').find_installation(pure: false)

subdir('src')

# Running Python in a checkout leaves bytecode there, which must not reach a wheel.
list_bytecode_folders = '''
import os
for folder, _, _ in os.walk("hybridcg"):
    print(os.path.relpath(os.path.join(folder, "__pycache__"), "hybridcg"))
'''
bytecode = run_command(py, '-c', list_bytecode_folders, check: true).stdout().splitlines()
install_subdir('hybridcg', install_dir: py.get_install_dir(), exclude_directories: bytecode)
