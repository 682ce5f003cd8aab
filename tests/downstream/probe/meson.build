project('probe', 'c', 'cython', default_options: ['buildtype=plain'])

py = import('python').find_installation(pure: false)

# The test writes a capi.pxd into each of these folders.
foreach release, source : {
  'present': 'probe.pyx',
  'first': 'probe.pyx',
  'older': 'sizes.pyx',
  'newer': 'sizes.pyx',
}
  py.extension_module(
    release,
    source,
    cython_args: ['-3', '-I', meson.current_source_dir() / release, '--module-name', release],
    install: true,
  )
endforeach

py.extension_module(
  'kinds',
  'kinds.pyx',
  cython_args: ['-3', '-I', meson.current_source_dir() / 'present'],
  install: true,
)
