# Only `./run check guest` builds these, and it runs them in a virtual machine.
guest_programs = []
foreach name : ['cgroups', 'huge_pages', 'locked', 'stalled']
  guest_programs += executable('test_' + name, 'test_@0@.c'.format(name), 'guest.c',
    link_with: pool_fixture_lib, dependencies: unit_dep, build_by_default: false)
endforeach
if libevent_dep.found()
  guest_programs += executable('test_unreachable', 'test_unreachable.c', 'guest.c',
    link_with: pool_fixture_lib, dependencies: stream_fixture_dep, build_by_default: false)
endif
alias_target('guest', guest_programs)
