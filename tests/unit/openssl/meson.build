test('openssl_install', executable('test_openssl_install', 'test_openssl_install.c',
  objects: weir_openssl_lib.extract_objects(weir_openssl_hook_sources),
  include_directories: weir_openssl_include,
  dependencies: [unit_dep, openssl_dep]), suite: 'unit')

if libevent_dep.found()
  test('stream_tls', executable('test_tls', 'test_tls.c',
    objects: weir_openssl_lib.extract_objects(weir_openssl_transport_sources),
    include_directories: weir_openssl_include,
    dependencies: [rig_dep, openssl_dep]), suite: 'unit')
endif
