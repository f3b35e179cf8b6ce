weir_sources += files()
