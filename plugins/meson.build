if libevent_dep.found()
  subdir('libevent')
endif
if openssl_dep.found()
  subdir('openssl')
endif
subdir('preload')
