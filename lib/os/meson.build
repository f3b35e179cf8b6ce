weir_sources += files('backing.c', 'barrier.c', 'clock.c', 'kernel_file.c', 'lock.c', 'memory.c',
  'version.c')
