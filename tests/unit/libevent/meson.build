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
    export_dynamic: true)
  test(name, program, suite: 'unit')
endforeach

rig_wraps = []
foreach name : ['recv', 'send', 'sendmsg', 'accept4', 'shutdown', 'socket', 'setsockopt', 'bind',
                'listen', 'getsockname', 'connect', 'eventfd', 'clock_gettime', 'event_add']
  rig_wraps += '-Wl,--wrap=' + name
endforeach
rig_lib = static_library('rig', 'rig.c', 'system.c',
  objects: weir_libevent_lib.extract_objects(weir_libevent_stream_sources),
  include_directories: weir_libevent_include,
  dependencies: [unit_dep, libevent_dep])
rig_dep = declare_dependency(link_whole: rig_lib, link_args: rig_wraps,
  include_directories: [weir_libevent_include, include_directories('.')],
  dependencies: [unit_dep, libevent_dep])

foreach name : ['stream', 'timeout', 'memory', 'listener', 'relay', 'maintainer']
  test(name == 'stream' ? name : 'stream_' + name,
    executable('test_' + name, 'test_@0@.c'.format(name), dependencies: rig_dep), suite: 'unit')
endforeach
