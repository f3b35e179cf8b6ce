# What CMake's find_package(weir) reads.
cmake_dir = get_option('prefix') / get_option('libdir') / 'cmake/weir'
cmake_values = {
  'version': meson.project_version(),
  'cmake_dir': cmake_dir,
  'include_dir': get_option('prefix') / get_option('includedir'),
}
foreach name : ['weir-config.cmake', 'weir-config-version.cmake']
  configure_file(input: name + '.in', output: name, configuration: cmake_values,
    format: 'cmake@', install_dir: get_option('libdir') / 'cmake/weir')
endforeach
