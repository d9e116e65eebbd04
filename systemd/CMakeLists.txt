# The unit names spacesd by its full path, and the prefix may be given as late as install time.
install(FILES spacesd.service DESTINATION lib/systemd/system)
install(CODE "set(bindir \"${CMAKE_INSTALL_BINDIR}\")")
install(CODE [[
  get_filename_component(prefix "${CMAKE_INSTALL_PREFIX}/" ABSOLUTE)
  get_filename_component(spacesd "${bindir}/spacesd" ABSOLUTE BASE_DIR "${prefix}")
  set(unit "$ENV{DESTDIR}${prefix}/lib/systemd/system/spacesd.service")
  file(READ "${unit}" text)
  string(REPLACE "=/usr/bin/spacesd " "=${spacesd} " text "${text}")
  file(WRITE "${unit}" "${text}")
]])

# systemd looks in lib/, whatever the folder for libraries is.
install(FILES spaces.sysusers DESTINATION lib/sysusers.d RENAME spaces.conf)
install(FILES spacesd.toml example-client.service DESTINATION ${CMAKE_INSTALL_DATADIR}/spaces)
