if is_variable('embedding_examples_test')
  boosted_echo = executable('boosted_echo', 'boosted_echo.c', dependencies: weir_libevent_dep)
  evhttp_handler = executable('evhttp_handler', 'evhttp_handler.c',
    dependencies: [weir_libevent_dep, libevent_extra_dep])
  test('embedding_examples', python, args: embedding_examples_test, suite: 'integration',
    env: plugin_env + {'BOOSTED_ECHO': boosted_echo.full_path(),
                       'EVHTTP_HANDLER': evhttp_handler.full_path()},
    depends: [weir_preload_lib, boosted_echo, evhttp_handler])
endif

codec = executable('codec', 'codec.c', dependencies: weir_dep)
test('codec', python, args: ['-B', files('../../tests/integration/test_codec.py')],
  env: {'CODEC': codec.full_path()}, depends: codec, suite: 'integration')

if libevent_dep.found()
  relay = executable('relay', 'relay.c', dependencies: weir_libevent_dep)
  test('relay_example', python, args: ['-B', files('../../tests/integration/test_relay.py')],
    env: {'RELAY': relay.full_path()}, depends: relay, suite: 'integration')

  chat = executable('chat', 'chat.c', dependencies: weir_libevent_dep)
  test('chat_example', python, args: ['-B', files('../../tests/integration/test_chat.py')],
    env: {'CHAT': chat.full_path()}, depends: chat, suite: 'integration')

  workers = executable('workers', 'workers.c', dependencies: [weir_libevent_dep, threads_dep])
  test('workers_example', python, args: ['-B', files('../../tests/integration/test_workers.py')],
    env: {'WORKERS': workers.full_path()}, depends: workers, suite: 'integration')

  cache = executable('cache', 'cache.c', dependencies: weir_libevent_dep)
  foreach suite, cases : {'integration': ['Protocol'], 'slow': ['Tools', 'Capacity']}
    test('cache_example_' + suite, python,
      args: ['-B', files('../../tests/integration/test_cache.py'), cases],
      env: {'CACHE': cache.full_path()}, depends: cache, suite: suite, timeout: 300)
  endforeach
endif

if libevent_dep.found() and openssl_dep.found()
  starttls = executable('starttls', 'starttls.c',
    dependencies: [weir_libevent_dep, weir_openssl_dep])
  test('starttls_example', python, args: ['-B', files('../../tests/integration/test_starttls.py')],
    env: {'STARTTLS': starttls.full_path()}, depends: starttls, suite: 'integration')
endif

# Each of these needs a library that nothing else does, and is left out without it.
zlib_dep = dependency('zlib', required: false)
nghttp2_dep = dependency('libnghttp2', required: false)
served_examples = {}
if has_server
  served_examples += {'proxy': [weir_openssl_dep, llhttp_dep]}
endif
if libevent_dep.found() and openssl_dep.found() and zlib_dep.found()
  served_examples += {'deflate': [weir_openssl_dep, zlib_dep]}
endif
if libevent_dep.found() and nghttp2_dep.found()
  served_examples += {'http2': [nghttp2_dep]}
endif
foreach name, more : served_examples
  program = executable(name, name + '.c', dependencies: [weir_libevent_dep, more])
  test(name + '_example', python, args: ['-B', files('../../tests/integration/test_' + name + '.py')],
    env: {name.to_upper(): program.full_path()}, depends: program, suite: 'integration', timeout: 240)
endforeach
