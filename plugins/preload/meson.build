preload = get_option('preload').require(libevent_dep.found() or openssl_dep.found(),
  error_message: 'the preload needs the headers of libevent or OpenSSL')
if not (preload.allowed() and asked_for['preload'])
  subdir_done()
endif

preload_sources = [files('preload.c', 'settings.c'), next_source]
# With that macro, the stand-in for freopen would get the name freopen64.
preload_args = ['-U_FILE_OFFSET_BITS', '-include', meson.current_source_dir() / 'optional.h']
preload_includes = [weir_include]
preload_deps = [threads_dep, dl_dep]
preload_link_args = []

if libevent_dep.found()
  preload_sources += [weir_libevent_hook_sources, files('libevent/backend.c',
    'libevent/bufferevents.c', 'libevent/closes.c', 'libevent/pauses.c', 'libevent/service.c',
    'libevent/upkeep.c')]
  preload_args += '-DPRELOAD_LIBEVENT'
  preload_includes += weir_libevent_include
  preload_deps += libevent_dep.partial_dependency(compile_args: true, includes: true)
  preload_link_args += weir_libevent_wrapper_args
endif
if openssl_dep.found()
  preload_sources += [files('openssl.c'), weir_openssl_hook_sources]
  preload_args += '-DPRELOAD_OPENSSL'
  preload_includes += weir_openssl_include
  preload_deps += openssl_dep.partial_dependency(compile_args: true, includes: true)
endif

# Nothing links against it, so it has no version in its name.
weir_preload_lib = shared_library('weir-preload', preload_sources,
  objects: weir_lib.extract_all_objects(recursive: true),
  include_directories: preload_includes,
  c_args: [strict_args, preload_args, '-ftls-model=initial-exec'],
  dependencies: preload_deps,
  override_options: file_by_file,
  gnu_symbol_visibility: 'hidden',
  link_args: [preload_link_args,
              '-Wl,--version-script=' + meson.current_source_dir() / 'weir-preload.map',
              '-Wl,-z,nodelete', '-Wl,-Bsymbolic-functions'],
  link_depends: 'weir-preload.map',
  install: true)
