/* A stand-in for a library of Windows 10 that Wine 8 lacks. Rust's random numbers come from it. */
#include <windows.h>

BOOLEAN WINAPI SystemFunction036(PVOID buffer, ULONG length);

const char MARK[] = "stand-in for Wine"; /* by which the build would refuse it */

BOOL WINAPI ProcessPrng(PBYTE buffer, SIZE_T length) { return SystemFunction036(buffer, (ULONG)length); }
