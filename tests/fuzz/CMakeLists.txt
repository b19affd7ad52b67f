# Each fuzz_NAME.c is a libFuzzer target that starts from the inputs in seeds/NAME/.
# Without HEAT2MQTT_FUZZ it is an ordinary test that runs those inputs once.
add_library(fuzz-support OBJECT support/fuzz.c support/far_end.c)
target_include_directories(fuzz-support PUBLIC ${PROJECT_SOURCE_DIR}/src)
target_link_libraries(fuzz-support PUBLIC heat2mqtt-core)
target_link_options(fuzz-support INTERFACE
  LINKER:--wrap=line_open,--wrap=line_pause,--wrap=wire_configure,--wrap=wire_send,--wrap=wire_receive)
if(HEAT2MQTT_FUZZ)
  target_compile_options(heat2mqtt-core PRIVATE -fsanitize=fuzzer-no-link)
  target_link_options(fuzz-support INTERFACE -fsanitize=fuzzer)
else()
  target_sources(fuzz-support PRIVATE support/replay.c)
endif()

add_custom_target(fuzzers)
file(GLOB FUZZ_SOURCES CONFIGURE_DEPENDS fuzz_*.c)
foreach(source IN LISTS FUZZ_SOURCES)
  get_filename_component(name ${source} NAME_WE)
  string(REPLACE fuzz_ "" subject ${name})
  file(GLOB seeds CONFIGURE_DEPENDS seeds/${subject}/*)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE fuzz-support)
  add_dependencies(fuzzers ${name})
  add_test(NAME ${name} COMMAND ${name} ${seeds})
endforeach()

target_link_options(fuzz_config PRIVATE LINKER:--wrap=cfgfile_read,--wrap=cfgfile_read_secret,--wrap=catalog_open)
target_link_options(fuzz_sheet PRIVATE LINKER:--wrap=cfgfile_read,--wrap=cfgfile_read_bytes,--wrap=cfgfile_read_secret)
