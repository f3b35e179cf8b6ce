# These show what a user sees with the ordinary library, which a sanitized build doesn't make.
if get_option('b_sanitize') != 'none'
  subdir_done()
endif

as_a_user = {'sources': 'faulty.c', 'dependencies': weir_dep,
             'override_options': ['optimization=0', 'debug=true']}
faulty = executable('faulty', kwargs: as_a_user)
misuse_env = {'PYTHONDONTWRITEBYTECODE': '1', 'FAULTY': faulty.full_path()}
misuse_depends = [faulty]

# The loader ignores $ORIGIN in a setuid program, so that one is linked with the library's objects.
faulty_whole = executable('faulty-whole', 'faulty.c', include_directories: weir_include,
  objects: weir_lib.extract_all_objects(recursive: true), dependencies: threads_dep)
test('misuse', python, args: files('test_reports.py'), suite: 'integration',
  env: misuse_env + {'FAULTY_WHOLE': faulty_whole.full_path()}, depends: [faulty, faulty_whole])

if cc.links('int main(void) { return 0; }', args: '-fsanitize=address', name: 'AddressSanitizer')
  faulty_asan = executable('faulty-asan', kwargs: as_a_user, c_args: '-fsanitize=address',
    link_args: '-fsanitize=address')
  misuse_env += {'FAULTY_ASAN': faulty_asan.full_path()}
  misuse_depends += faulty_asan
endif
test('misuse-tools', python, args: files('test_tools.py'), suite: 'slow', env: misuse_env,
  depends: misuse_depends, timeout: 300)
