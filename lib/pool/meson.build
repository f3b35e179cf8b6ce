# The folders are in the order of their layers, lowest first: see docs/architecture.md.
weir_sources += files(
  'config/config.c',
  'config/config_error.c',
  'config/options.c',
  'config/size_parse.c',
)
weir_sources += files(
  'arena/address_map.c',
  'arena/arena.c',
  'arena/bucket.c',
  'arena/buddy.c',
  'arena/carve.c',
  'arena/chunk.c',
  'arena/chunk_set.c',
  'arena/granules.c',
  'arena/purge.c',
  'arena/size_class.c',
  'arena/span.c',
  'arena/table.c',
)
weir_sources += files(
  'state/callbacks.c',
  'state/observer.c',
  'state/registry.c',
)
weir_sources += files(
  'cache/arena_batch.c',
  'cache/bin.c',
  'cache/binding.c',
  'cache/cache.c',
  'cache/cache_stop.c',
)
weir_sources += files(
  'standalone/huge.c',
  'standalone/quarantine.c',
  'standalone/spare.c',
  'standalone/standalone.c',
)
weir_sources += files(
  'reclaim/decay.c',
  'reclaim/reclaim.c',
  'reclaim/soft_cap.c',
)
weir_sources += files(
  'alloc/buf_slow.c',
  'alloc/checked.c',
  'alloc/large.c',
  'alloc/overlay.c',
  'alloc/raw.c',
  'alloc/slow_path.c',
  'alloc/standalone_alloc.c',
)
weir_sources += files(
  'stats/dump.c',
  'stats/dump_json.c',
  'stats/dump_prometheus.c',
  'stats/dump_text.c',
  'stats/estimate.c',
  'stats/figures.c',
  'stats/stats.c',
)
weir_sources += files(
  'background.c',
  'fork.c',
  'last_report.c',
  'pool.c',
  'pressure.c',
)

validator_sources = files('validate.c')
