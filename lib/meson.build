weir_include = include_directories('include')
weir_private_include = include_directories('.')

weir_sources = files()
subdir('os')
subdir('debug')
subdir('pool')
subdir('buffer')
subdir('transport')

# nodelete: thread-exit and fork handlers point into the library, so dlclose must leave it loaded.
weir_lib = library('weir', weir_sources,
  include_directories: weir_include,
  c_args: [strict_args, '-DWEIR_VERSION_TEXT="@0@"'.format(meson.project_version())],
  dependencies: threads_dep,
  override_options: file_by_file,
  gnu_symbol_visibility: 'hidden',
  link_args: ['-Wl,--version-script=' + meson.current_source_dir() / 'weir.map', '-Wl,-z,nodelete',
              '-Wl,-Bsymbolic-functions'],
  link_depends: 'weir.map',
  version: meson.project_version(),
  install: true)

weir_dep = declare_dependency(link_with: weir_lib, include_directories: weir_include,
  dependencies: threads_dep)
meson.override_dependency('weir', weir_dep)

install_subdir('include', install_dir: get_option('includedir'), strip_directory: true)
pkgconfig.generate(weir_lib, description: 'Pooled, reference-counted byte buffers')
