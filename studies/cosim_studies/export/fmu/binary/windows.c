/* The child on Windows: two pipes are its standard input and output. Text is UTF-8 everywhere else. */
#define WIN32_LEAN_AND_MEAN
#define NOGDI
#include <windows.h>

#include "link.h"

enum { PATIENCE_MS = 10000, LONGEST_TEXT = 32768 };

BOOL WINAPI DllMainCRTStartup(HINSTANCE library, DWORD reason, LPVOID reserved) { return TRUE; }

/* The compiler expects these of any C library. */
int _fltused;

void *memset(void *to, int value, size_t size) {
    for (size_t at = 0; at < size; at++) ((volatile char *)to)[at] = value;
    return to;
}

void *memcpy(void *to, const void *from, size_t size) {
    for (size_t at = 0; at < size; at++) ((volatile char *)to)[at] = ((const char *)from)[at];
    return to;
}

void *reallocate(void *memory, size_t size) {
    return memory ? HeapReAlloc(GetProcessHeap(), 0, memory, size) : HeapAlloc(GetProcessHeap(), 0, size);
}

void release(void *memory) {
    if (memory) HeapFree(GetProcessHeap(), 0, memory);
}

/* With room for the longest text that Windows takes. Null stays empty. */
static WCHAR *widened(const char *text) {
    WCHAR *wide = HeapAlloc(GetProcessHeap(), HEAP_ZERO_MEMORY, LONGEST_TEXT * sizeof *wide);
    if (wide && text) MultiByteToWideChar(CP_UTF8, 0, text, -1, wide, LONGEST_TEXT - 1);
    return wide;
}

void read_variable(const char *name, Bytes *value) {
    WCHAR *key = widened(name), *found = widened(NULL);
    char *text = reallocate(NULL, 3 * LONGEST_TEXT);
    if (key && found && text && GetEnvironmentVariableW(key, found, LONGEST_TEXT) &&
        WideCharToMultiByte(CP_UTF8, 0, found, -1, text, 3 * LONGEST_TEXT, NULL, NULL))
        append_text(value, text);
    release(key), release(found), release(text);
}

void read_file(const char *path, Bytes *content) {
    char text[2048];
    DWORD size = 0;
    WCHAR *wide = widened(path);
    HANDLE file = CreateFileW(wide, GENERIC_READ, FILE_SHARE_READ, NULL, OPEN_EXISTING, 0, NULL);
    if (file != INVALID_HANDLE_VALUE) ReadFile(file, text, sizeof text, &size, NULL), CloseHandle(file);
    append(content, text, size);
    release(wide);
}

/* A bare name is looked for on PATH alone: CreateProcess would try the working folder first. */
static WCHAR *located(const char *program) {
    Bytes folders = {0};
    read_variable("PATH", &folders);
    WCHAR *name = widened(program), *path = widened(folders.size ? folders.data : "NUL"), *found = widened(NULL);
    if (name && path && found) SearchPathW(path, name, L".exe", LONGEST_TEXT, found, NULL);
    release(folders.data), release(name), release(path);
    return found;
}

static WCHAR *command_line(const char *const *words) {
    Bytes line = {0};
    for (; *words; words++) {
        append_text(&line, "\""), append_text(&line, *words);
        size_t end = line.size; /* Backslashes before a quote are doubled. */
        while (!line.failed && line.data[--end] == '\\') append_text(&line, "\\");
        append_text(&line, "\" ");
    }
    WCHAR *wide = widened(line.data);
    release(line.data);
    return wide;
}

bool start_child(Child *child, const char *const *words) {
    HANDLE theirs[2], to, from;
    if (!CreatePipe(&theirs[0], &to, NULL, 0)) return false;
    if (!CreatePipe(&from, &theirs[1], NULL, 0)) return CloseHandle(theirs[0]), CloseHandle(to), false;
    for (int at = 0; at < 2; at++) SetHandleInformation(theirs[at], HANDLE_FLAG_INHERIT, HANDLE_FLAG_INHERIT);
    STARTUPINFOEXW startup = {{.cb = sizeof startup, .dwFlags = STARTF_USESTDHANDLES, .hStdInput = theirs[0],
                               .hStdOutput = theirs[1], .hStdError = theirs[1]}};
    SIZE_T size = 0; /* The child gets these two handles, and none of the host's. */
    InitializeProcThreadAttributeList(NULL, 1, 0, &size);
    LPPROC_THREAD_ATTRIBUTE_LIST list = startup.lpAttributeList = reallocate(NULL, size);
    bool listed = list && InitializeProcThreadAttributeList(list, 1, 0, &size);
    WCHAR *program = located(words[0]), *line = command_line(words);
    PROCESS_INFORMATION made;
    DWORD flags = EXTENDED_STARTUPINFO_PRESENT | CREATE_NO_WINDOW | CREATE_NEW_PROCESS_GROUP;
    bool started = listed && program && *program && line &&
                   UpdateProcThreadAttribute(list, 0, PROC_THREAD_ATTRIBUTE_HANDLE_LIST, theirs, sizeof theirs, NULL, NULL) &&
                   CreateProcessW(program, line, NULL, NULL, TRUE, flags, NULL, NULL, &startup.StartupInfo, &made);
    if (listed) DeleteProcThreadAttributeList(list);
    release(list), release(program), release(line);
    CloseHandle(theirs[0]), CloseHandle(theirs[1]);
    if (!started) return CloseHandle(to), CloseHandle(from), false;
    CloseHandle(made.hThread);
    *child = (Child){(intptr_t)made.hProcess, (intptr_t)to, (intptr_t)from};
    return true;
}

bool send_all(Child *child, const void *data, size_t size) {
    DWORD sent;
    for (size_t done = 0; done < size; done += sent)
        if (!WriteFile((HANDLE)child->to, (const char *)data + done, min(size - done, 1 << 20), &sent, NULL)) return false;
    return true;
}

size_t receive_some(Child *child, void *data, size_t size) {
    DWORD got;
    return ReadFile((HANDLE)child->from, data, min(size, 1 << 20), &got, NULL) ? got : 0;
}

/* The child leaves when its input ends, as it also does if the host dies. */
void end_child(Child *child) {
    HANDLE process = (HANDLE)child->process;
    CloseHandle((HANDLE)child->to), CloseHandle((HANDLE)child->from);
    if (WaitForSingleObject(process, PATIENCE_MS) != WAIT_OBJECT_0) TerminateProcess(process, 1);
    CloseHandle(process);
    child->process = 0;
}
