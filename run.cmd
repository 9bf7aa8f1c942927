@echo off
rem Sets Shutterwise up beside this script and starts it, on Windows.
rem   .\run         the viewer
rem   .\run ARGS    shutterwise ARGS
setlocal
set "own=%~dp0.venv\Scripts\python.exe"
set "found="
call :try "%own%"
if defined PYTHON call :try "%PYTHON%"
for %%v in (3.13 3.12 3.11) do call :try py -%%v
call :try python
if not defined found (
  echo run: Python 3.11 to 3.13 is needed; set PYTHON if it is not on the PATH 1>&2
  exit /b 1
)
%found% "%~dp0tools\install.py"
if errorlevel 1 exit /b 1
"%own%" -P -m shutterwise.app %*
exit /b %errorlevel%

:try
if defined found exit /b
%* -c "import sys; sys.exit(sys.version_info[:2] not in ((3, 11), (3, 12), (3, 13)))" >nul 2>&1
if "%errorlevel%"=="0" set found=%*
exit /b
