; A per-user installer. /S installs silently, and /D=FOLDER, given last, says where.
Unicode true
!include MUI2.nsh
!include LogicLib.nsh
!define REGISTRY_KEY "Software\Microsoft\Windows\CurrentVersion\Uninstall\Tunewright"

Name "Tunewright ${VERSION}"
OutFile "${OUTPUT}"
RequestExecutionLevel user
SetCompressor /SOLID lzma
InstallDir "$LOCALAPPDATA\Programs\Tunewright"
InstallDirRegKey HKCU "${REGISTRY_KEY}" InstallLocation

!define MUI_FINISHPAGE_RUN "$INSTDIR\tunewright-window.exe"
!insertmacro MUI_PAGE_DIRECTORY
!insertmacro MUI_PAGE_INSTFILES
!insertmacro MUI_PAGE_FINISH
!insertmacro MUI_UNPAGE_CONFIRM
!insertmacro MUI_UNPAGE_INSTFILES
!insertmacro MUI_LANGUAGE English

; Only what was installed goes, since users may keep cases in the same folder.
!macro RemoveProgram
  ClearErrors
  Delete "$INSTDIR\tunewright-window.exe"
  Delete "$INSTDIR\tunewright.exe"
  ${If} ${Errors}
    MessageBox MB_ICONSTOP "Tunewright is running. Close it, then try again." /SD IDOK
    SetErrorLevel 2
    Quit
  ${EndIf}
  RMDir /r "$INSTDIR\_internal"
  Delete "$INSTDIR\THIRD-PARTY-NOTICES.txt"
!macroend

Section
  ${If} ${FileExists} "$INSTDIR\THIRD-PARTY-NOTICES.txt"
    !insertmacro RemoveProgram
  ${EndIf}
  SetOutPath "$INSTDIR"
  File /r "${PAYLOAD}\*"
  WriteUninstaller "$INSTDIR\uninstall.exe"
  CreateShortcut "$SMPROGRAMS\Tunewright.lnk" "$INSTDIR\tunewright-window.exe"
  WriteRegStr HKCU "${REGISTRY_KEY}" DisplayName Tunewright
  WriteRegStr HKCU "${REGISTRY_KEY}" DisplayVersion "${VERSION}"
  WriteRegStr HKCU "${REGISTRY_KEY}" DisplayIcon "$INSTDIR\tunewright-window.exe"
  WriteRegStr HKCU "${REGISTRY_KEY}" InstallLocation "$INSTDIR"
  WriteRegStr HKCU "${REGISTRY_KEY}" UninstallString '"$INSTDIR\uninstall.exe"'
  WriteRegStr HKCU "${REGISTRY_KEY}" QuietUninstallString '"$INSTDIR\uninstall.exe" /S'
  WriteRegDWORD HKCU "${REGISTRY_KEY}" NoModify 1
  WriteRegDWORD HKCU "${REGISTRY_KEY}" NoRepair 1
SectionEnd

Section Uninstall
  !insertmacro RemoveProgram
  Delete "$SMPROGRAMS\Tunewright.lnk"
  Delete "$INSTDIR\uninstall.exe"
  RMDir "$INSTDIR"
  DeleteRegKey HKCU "${REGISTRY_KEY}"
SectionEnd
