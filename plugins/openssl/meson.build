weir_openssl_include = include_directories('include')

weir_openssl_transport_sources = files('transport.c', 'wire.c')
weir_openssl_sources = [weir_openssl_transport_sources]

# The preload is built from this too.
weir_openssl_hook_sources = files('install.c')
weir_openssl_sources += weir_openssl_hook_sources

weir_openssl_lib = library('weir-openssl', weir_openssl_sources,
  include_directories: weir_openssl_include,
  c_args: strict_args,
  dependencies: [weir_dep, openssl_dep],
  override_options: file_by_file,
  gnu_symbol_visibility: 'hidden',
  link_args: ['-Wl,--version-script=' + meson.current_source_dir() / 'weir-openssl.map',
              '-Wl,-z,nodelete', '-Wl,-Bsymbolic-functions'],
  link_depends: 'weir-openssl.map',
  version: meson.project_version(),
  install_rpath: plugin_rpath,
  build_rpath: '$ORIGIN',
  build_by_default: asked_for['openssl'],
  install: asked_for['openssl'])

weir_openssl_dep = declare_dependency(link_with: weir_openssl_lib,
  include_directories: weir_openssl_include,
  dependencies: [weir_dep, openssl_dep])
meson.override_dependency('weir-openssl', weir_openssl_dep)

if not asked_for['openssl']
  meson.add_install_script(install_if_built, weir_openssl_lib.full_path(), get_option('libdir'),
    plugin_rpath)
  subdir_done()
endif
install_subdir('include', install_dir: get_option('includedir'), strip_directory: true)
pkgconfig.generate(weir_openssl_lib, requires: [weir_lib, openssl_dep],
  description: 'TLS transport and pooled memory for OpenSSL')
