# A toolchain file. Nothing is compiled, so keep project() from looking for compilers and for make.
foreach(language C CXX)
  set(CMAKE_${language}_COMPILER ${CMAKE_COMMAND})
  set(CMAKE_${language}_COMPILER_ID_RUN TRUE)
  set(CMAKE_${language}_COMPILER_FORCED TRUE)
endforeach()
set(CMAKE_MAKE_PROGRAM ${CMAKE_COMMAND} CACHE FILEPATH "")
