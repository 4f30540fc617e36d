/* A stand-in for colour management, of which Wine 8 lacks a function that Qt calls. The screen then has no profile. */
const char MARK[] = "stand-in for Wine"; /* by which the build would refuse it */

#define NOTHING(name) void *name() { return 0; }
NOTHING(OpenColorProfileW) NOTHING(CloseColorProfile) NOTHING(GetColorProfileFromHandle) NOTHING(WcsCreateIccProfile)
