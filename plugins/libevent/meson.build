weir_libevent_include = include_directories('include')

weir_libevent_sources = files()

weir_libevent_lib = library('weir-libevent', weir_libevent_sources,
  include_directories: weir_libevent_include,
  c_args: strict_args,
  dependencies: [weir_dep, libevent_dep],
  gnu_symbol_visibility: 'hidden',
  link_args: ['-Wl,--version-script=' + meson.current_source_dir() / 'weir-libevent.map',
              '-Wl,-z,nodelete', '-Wl,-Bsymbolic-functions'],
  link_depends: 'weir-libevent.map',
  version: meson.project_version(),
  install: true)

weir_libevent_dep = declare_dependency(link_with: weir_libevent_lib,
  include_directories: weir_libevent_include,
  dependencies: [weir_dep, libevent_dep])
meson.override_dependency('weir-libevent', weir_libevent_dep)

install_subdir('include', install_dir: get_option('includedir'), strip_directory: true)
pkgconfig.generate(weir_libevent_lib, requires: [weir_lib, libevent_dep],
  description: 'Streams and pooled buffers for libevent')
