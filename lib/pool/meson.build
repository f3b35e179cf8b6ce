weir_sources += files('address_map.c', 'arena.c', 'background.c', 'bin.c', 'binding.c', 'bucket.c',
  'buddy.c', 'cache.c', 'cache_stop.c', 'checked.c', 'chunk.c', 'chunk_set.c', 'config.c',
  'decay.c', 'dump.c', 'dump_json.c', 'dump_prometheus.c', 'dump_text.c', 'fork.c', 'granules.c',
  'home.c', 'huge.c', 'listeners.c', 'loose.c', 'observer.c', 'options.c', 'pool.c', 'pressure.c',
  'purge.c', 'raw.c', 'reclaim.c', 'registry.c', 'settle.c',
  'size_class.c', 'size_parse.c', 'span.c',
  'stats.c', 'supply.c', 'view.c')

validator_sources = files('validate.c')
