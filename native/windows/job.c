// Loading this addon puts the process in a job object that it alone holds. However the process ends, Windows closes the
// handle and then ends every other process in the job. Descendants join the job and cannot leave it, which is the
// difference from the job that libuv makes: see uv__init_global_job_handle in libuv's src/win/process.c.
#include <windows.h>

// Node calls this by its name. It uses none of Node's functions, so it needs neither Node's headers nor its library.
__declspec(dllexport) void *napi_register_module_v1(void *env, void *exports) {
  (void)env;
  JOBOBJECT_EXTENDED_LIMIT_INFORMATION limits = {.BasicLimitInformation.LimitFlags = JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE};
  HANDLE job = CreateJobObjectW(NULL, NULL);
  if (job && SetInformationJobObject(job, JobObjectExtendedLimitInformation, &limits, sizeof limits))
    AssignProcessToJobObject(job, GetCurrentProcess());
  return exports;
}

// Windows calls this when it loads the file. A C library would supply it, and this addon links to none.
BOOL WINAPI _DllMainCRTStartup(HINSTANCE library, DWORD reason, void *reserved) {
  (void)library, (void)reason, (void)reserved;
  return TRUE;
}
