weir_sources += files('backing.c', 'barrier.c', 'cgroup.c', 'clock.c', 'cpus.c',
  'huge_pages.c', 'kernel_file.c', 'lock.c', 'memory.c', 'module.c', 'nudge.c', 'pages.c', 'version.c')
