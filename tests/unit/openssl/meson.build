test('openssl_install', executable('test_openssl_install', 'test_openssl_install.c',
  objects: weir_openssl_lib.extract_objects(weir_openssl_hook_sources),
  include_directories: weir_openssl_include,
  dependencies: [unit_dep, openssl_dep]), suite: 'unit')

if libevent_dep.found()
  programs = {'tls_opening_unanswered': ['test_tls_opening.c', withholding_source]}
  foreach name : ['tls', 'tls_opening', 'tls_files', 'conversations', 'connect', 'filter']
    programs += {name: 'test_@0@.c'.format(name)}
  endforeach
  foreach name, sources : programs
    test('stream_' + name, executable('test_' + name, sources, 'tls_fixture.c', 'tls_contexts.c',
      objects: weir_openssl_lib.extract_objects(weir_openssl_transport_sources),
      include_directories: weir_openssl_include,
      dependencies: [stream_fixture_dep, openssl_dep]), suite: 'unit')
  endforeach

  test('stream_crowds', executable('test_crowds', 'test_crowds.c', 'tls_contexts.c',
    objects: weir_openssl_lib.extract_objects(weir_openssl_transport_sources,
                                              weir_openssl_hook_sources),
    include_directories: weir_openssl_include,
    dependencies: [stream_fixture_dep, openssl_dep]), suite: 'unit', timeout: 120,
    priority: 1) # The longest begins first.

  # Without the fixture's clock and failing calls, which are for one thread.
  test('moving_echo', executable('test_moving_echo', 'test_moving_echo.c', 'tls_contexts.c',
    objects: weir_openssl_lib.extract_objects(weir_openssl_transport_sources),
    include_directories: weir_openssl_include,
    dependencies: [checked_streams_dep, openssl_dep]), suite: 'unit')
endif
