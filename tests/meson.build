cmocka_dep = dependency('cmocka', not_found_message: how_to_get['cmocka'])
python = find_program('python3')

subdir('support')
subdir('unit/pool')
subdir('unit/buffer')
if libevent_dep.found()
  subdir('unit/libevent')
endif
if openssl_dep.found()
  subdir('unit/openssl')
endif
subdir('unit/server')
subdir('integration')
subdir('integration/plugins')
subdir('misuse')
subdir('guest')
subdir('unload')
subdir('fuzz')
