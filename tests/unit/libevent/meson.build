boost_test_dep = declare_dependency(link_args: '-Wl,--wrap=read')
libevent_openssl_dep = dependency('libevent_openssl', required: false)
if libevent_openssl_dep.found() and openssl_dep.found()
  boost_test_dep = declare_dependency(compile_args: '-DWITH_TLS',
    dependencies: [boost_test_dep, libevent_openssl_dep, openssl_dep])
endif

hook_tests = {
  'boost': boost_test_dep,
  'bridge': [],
  'event_install': declare_dependency(link_args: weir_libevent_wrapper_args),
  'event_unwrapped': [],
}
foreach name, more : hook_tests
  program = executable('test_' + name, 'test_@0@.c'.format(name),
    objects: weir_libevent_lib.extract_objects(weir_libevent_hook_sources, 'bridge.c', next_source),
    include_directories: weir_libevent_include,
    dependencies: [unit_dep, libevent_dep, libevent_extra_dep, dl_dep, more],
    override_options: ['b_asneeded=false'],
    export_dynamic: true)
  test(name, program, suite: 'unit')
endforeach
