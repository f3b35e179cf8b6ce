weir_sources += files('leaks.c', 'misuse.c', 'stack.c', 'tools.c')
