weir_sources += files('account.c', 'buf_exported.c', 'buf_extras.c', 'chain.c', 'chain_append.c',
  'chain_file.c', 'chain_find.c', 'chain_io.c', 'chain_move.c', 'chain_view.c', 'cursor.c',
  'links.c', 'slice.c')

validator_sources += files('chain_validate.c')
