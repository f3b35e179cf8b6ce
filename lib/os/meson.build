weir_sources += files('version.c')
