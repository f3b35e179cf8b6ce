# libFuzzer targets, which only `./run fuzz` builds. NAME.c is the target; `sources` are any further
# files. Inputs to start from go in seeds/NAME/, and a dictionary in NAME.dict.
#
#   fuzz_targets += {'NAME': {'sources': [], 'dependencies': [unit_dep]}}
fuzz_targets = {'options': {'dependencies': [unit_dep]}}
fuzz_targets += {'chain': {'sources': chain_model_sources, 'dependencies': [unit_dep, libevent_dep]}}
if has_server
  fuzz_targets += {'address': server_parts['address'], 'http': server_parts['session']}
endif

foreach name, target : fuzz_targets
  executable('fuzz-' + name, name + '.c', target.get('sources', []),
    dependencies: target.get('dependencies', []),
    link_args: '-fsanitize=fuzzer',
    build_by_default: false)
endforeach
