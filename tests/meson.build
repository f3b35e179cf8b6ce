cmocka_dep = dependency('cmocka')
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
subdir('fuzz')
