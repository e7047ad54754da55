# The library for C and Fortran programs. `lrhb flags` makes the copy that they link.
static_library(
  'lrhb',
  'channel.c', 'setulb.c', 'solver.c', 'timer.c',
  include_directories: include_directories('../../lrhb/_link'),
  dependencies: dependency('threads'),
  override_options: ['b_sanitize=none', 'b_lto=false'],
  pic: true,
  install: true,
  install_dir: py.get_install_dir() / 'lrhb/_link',
  install_tag: 'python-runtime',
)
