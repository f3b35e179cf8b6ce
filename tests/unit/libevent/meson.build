subdir('boost')

foreach name : ['bridge', 'event_install']
  program = executable('test_' + name, 'test_@0@.c'.format(name),
    objects: weir_libevent_lib.extract_objects(weir_libevent_hook_sources, 'bridge.c', next_source),
    include_directories: weir_libevent_include,
    dependencies: [unit_dep, libevent_dep, libevent_extra_dep, dl_dep])
  test(name, program, suite: 'unit')
endforeach

system_wraps = []
foreach name : ['recv', 'send', 'sendmsg', 'accept4', 'shutdown', 'socket', 'setsockopt', 'bind',
                'listen', 'getsockname', 'connect', 'eventfd', 'pipe2', 'splice',
                'clock_gettime', 'event_add']
  system_wraps += '-Wl,--wrap=' + name
endforeach
checked_streams_lib = static_library('checked_streams', 'checked_turns.c', stream_validator_sources,
  objects: weir_libevent_lib.extract_objects(weir_libevent_stream_sources),
  include_directories: weir_libevent_include,
  dependencies: [unit_dep, libevent_dep])
checked_streams_dep = declare_dependency(link_whole: checked_streams_lib,
  link_args: '-Wl,--wrap=weir__stream_turn',
  include_directories: weir_libevent_include,
  dependencies: [unit_dep, libevent_dep])

stream_fixture_lib = static_library('stream_fixture', 'stream_fixture.c', 'system.c',
  include_directories: weir_libevent_include,
  dependencies: [unit_dep, libevent_dep])
stream_fixture_dep = declare_dependency(link_whole: stream_fixture_lib, link_args: system_wraps,
  include_directories: include_directories('.'),
  dependencies: checked_streams_dep)

foreach name : ['stream', 'endings', 'timeout', 'progress', 'memory', 'shed', 'listener', 'relay',
                'forward', 'splice', 'fairness', 'budget', 'kernel_queues', 'maintainer']
  test(name == 'stream' ? name : 'stream_' + name,
    executable('test_' + name, 'test_@0@.c'.format(name), dependencies: stream_fixture_dep),
    suite: 'unit')
endforeach

foreach name : ['mailbox', 'room', 'stream_files', 'stream_pipes']
  test(name, executable('test_' + name, 'test_@0@.c'.format(name),
    dependencies: stream_fixture_dep), suite: 'unit')
endforeach

test('stream_unanswered', executable('test_unanswered', 'test_unanswered.c', withholding_source,
  dependencies: stream_fixture_dep), suite: 'unit')
