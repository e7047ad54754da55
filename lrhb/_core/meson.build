# cython_src/NAME.pyx becomes lrhb._core.NAME. Cython finds that module's declarations by its dotted name,
# so they are copied to this folder of the build tree.
parts = [
  'basis',
  'box',
  'conjugate',
  'course',
  'curvature',
  'curved_search',
  'driving',
  'exchange',
  'line_search',
  'monitor',
  'path',
  'point',
  'protocol',
  'recovery',
  'storage',
  'vectors',
]

foreach name : parts + ['rotations']
  declarations = '../../cython_src' / name + '.pxd'
  if fs.exists(declarations)
    configure_file(input: declarations, output: name + '.pxd', copy: true)
  endif
endforeach

foreach name : parts
  py.extension_module(
    name,
    '../../cython_src' / name + '.pyx',
    cython_args: cython_args + ['--module-name', 'lrhb._core.' + name],
    dependencies: kernels,
    install: true,
    subdir: 'lrhb/_core',
  )
endforeach
