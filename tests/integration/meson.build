if has_server
  subdir('server')
endif
