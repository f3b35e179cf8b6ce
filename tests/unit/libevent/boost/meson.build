trial_dep = declare_dependency(
  link_whole: static_library('trial', 'cookie.c', 'trial.c',
    objects: weir_libevent_lib.extract_objects(weir_libevent_hook_sources, next_source),
    include_directories: weir_libevent_include,
    dependencies: [unit_dep, libevent_dep]),
  link_args: [weir_libevent_wrapper_args, '-Wl,--wrap=getsockopt'],
  include_directories: weir_libevent_include,
  dependencies: [unit_dep, libevent_dep, libevent_extra_dep, dl_dep])

reads_dep = declare_dependency(link_args: '-Wl,--wrap=read,--wrap=readv')
libevent_openssl_dep = dependency('libevent_openssl', required: false)
if libevent_openssl_dep.found() and openssl_dep.found()
  reads_dep = declare_dependency(compile_args: '-DWITH_TLS',
    dependencies: [reads_dep, libevent_openssl_dep, openssl_dep])
endif

foreach name, more : {'reads': reads_dep, 'chances': [], 'writes': [],
                      'differential': dependency('libevent_pthreads')}
  test('boost_' + name,
    executable('test_boost_' + name, 'test_@0@.c'.format(name), dependencies: [trial_dep, more],
      export_dynamic: true),
    suite: 'unit', timeout: 120)
endforeach
