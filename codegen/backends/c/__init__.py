"""The C that all compiled back ends share: stage functions, tables, API and CMake project."""
