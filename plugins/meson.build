dl_dep = dependency('dl')
next_source = files('common/next.c')

if libevent_dep.found()
  subdir('libevent')
endif
if openssl_dep.found()
  subdir('openssl')
endif
subdir('preload')
