# Installs conda-exec on Windows 10 or later, without administrator's rights. It reads two variables:
#   CONDA_EXEC_DOWNLOAD_BASE  the address or folder that has the archives and SHA256SUMS
#   CONDA_EXEC_INSTALL_DIR    where to install; ~\.local\bin by default

# One block, so that under `iex` nothing stays in the caller's session, and a cut copy does nothing.
& {
    Set-StrictMode -Version 3
    $ErrorActionPreference = 'Stop'
    # Windows PowerShell's progress bar makes a download many times slower.
    $ProgressPreference = 'SilentlyContinue'

    # No message names the base, which may hold a password or a token.
    function Save-ReleaseFile([string] $Base, [string] $Name, [string] $Folder) {
        $path = Join-Path $Folder $Name
        try {
            if (-not $Base.Contains('://')) {
                [IO.File]::Copy((Convert-Path -LiteralPath (Join-Path $Base $Name)), $path)
                return $path
            }
            $address = [uri] "$Base/$Name"
            $headers = @{}
            if ($address.UserInfo) {
                $login = [Text.Encoding]::UTF8.GetBytes([uri]::UnescapeDataString($address.UserInfo))
                $headers.Authorization = 'Basic ' + [Convert]::ToBase64String($login)
            }
            # -OutFile would take brackets in the path for a pattern.
            $response = Invoke-WebRequest -UseBasicParsing -Uri $address -Headers $headers
            [IO.File]::WriteAllBytes($path, $response.RawContentStream.ToArray())
            return $path
        } catch {
            $cause = $_.Exception.Message.Replace($Base, '<base>')
            throw "cannot download ${Name}: $cause`n  hint: check the connection, and CONDA_EXEC_DOWNLOAD_BASE if you set it"
        }
    }

    function Get-Sha256([string] $Path) {
        $digest = [Security.Cryptography.SHA256]::Create().ComputeHash([IO.File]::ReadAllBytes($Path))
        [BitConverter]::ToString($digest).Replace('-', '').ToLowerInvariant()
    }

    function Assert-Hash([string] $Archive, [string] $Sums) {
        $name = [IO.Path]::GetFileName($Archive)
        $pattern = '(?m)^([0-9a-fA-F]{64}) +(?:\*|\./)?' + [regex]::Escape($name) + '\r?$'
        $line = [regex]::Match([IO.File]::ReadAllText($Sums), $pattern)
        if (-not $line.Success) { throw "SHA256SUMS does not list $name" }
        $expected, $actual = $line.Groups[1].Value, (Get-Sha256 $Archive)
        if ($actual -ne $expected) {
            throw "the SHA-256 of $name is $actual, not $expected`n  hint: the download was cut or changed; try again"
        }
    }

    # A running program cannot be overwritten, but it can be renamed.
    function Move-Program([string] $From, [string] $To) {
        $aside = "$To.$([guid]::NewGuid()).old"
        if ([IO.File]::Exists($To)) { [IO.File]::Move($To, $aside) }
        try {
            [IO.File]::Move($From, $To)
        } catch {
            if ([IO.File]::Exists($aside)) { [IO.File]::Move($aside, $To) }
            throw
        }
        $leftovers = [IO.Path]::GetFileName($To) + '.????????-????-????-????-????????????.old'
        foreach ($old in [IO.Directory]::GetFiles([IO.Path]::GetDirectoryName($To), $leftovers)) {
            Remove-Item -LiteralPath $old -Force -ErrorAction SilentlyContinue
        }
    }

    # Links need a privilege, so `ce.exe` is a copy, which is ours if it equals the binary beside it.
    function Test-ShortNameFree([string] $Short, [string] $Binary) {
        if (Test-Path -LiteralPath $Short) {
            return [IO.File]::Exists($Short) -and [IO.File]::Exists($Binary) -and (Get-Sha256 $Short) -eq (Get-Sha256 $Binary)
        }
        -not (Get-Command ce -ErrorAction SilentlyContinue)
    }

    function Write-PathAdvice([string] $Folder) {
        $found = Get-Command conda-exec.exe -CommandType Application -ErrorAction SilentlyContinue | Select-Object -First 1
        if ($found -and $found.Source -eq (Join-Path $Folder 'conda-exec.exe')) { return }
        if ($found) { "$($found.Source) comes first on PATH." }
        $quoted = [Management.Automation.Language.CodeGeneration]::EscapeSingleQuotedStringContent($Folder)
        'To put it on PATH, run this and open a new terminal:'
        "  [Environment]::SetEnvironmentVariable('Path', '$quoted;' + [Environment]::GetEnvironmentVariable('Path', 'User'), 'User')"
    }

    function Install-Archive([string] $Base, [string] $Folder, [string] $Work) {
        # Windows on ARM runs this one too.
        $name = 'conda-exec-win-64.tar.gz'
        $sums = Save-ReleaseFile $Base 'SHA256SUMS' $Work
        Assert-Hash (Save-ReleaseFile $Base $name $Work) $sums

        # A relative name, because Git's tar takes `C:` for a host.
        Push-Location -LiteralPath $Work
        try { tar -xzf $name } finally { Pop-Location }
        $new = Join-Path $Work 'conda-exec.exe'
        if ($LASTEXITCODE -ne 0 -or -not [IO.File]::Exists($new)) { throw "cannot unpack $name" }
        $version = try { & $new --version } catch { $null }
        if ($LASTEXITCODE -ne 0 -or -not $version) { throw "the binary in $name does not run on this machine" }

        $binary, $short = (Join-Path $Folder 'conda-exec.exe'), (Join-Path $Folder 'ce.exe')
        $shortIsFree = Test-ShortNameFree $short $binary
        Move-Program $new $binary
        "Installed $version in $Folder."
        if ($shortIsFree) {
            [IO.File]::Copy($binary, $new)
            Move-Program $new $short
            'Its short name is ce.'
        } else {
            'The short name ce is taken, and was left alone.'
        }
    }

    # A release's copy of this file has its own address here.
    $releasedAt = ''
    $base = if ($env:CONDA_EXEC_DOWNLOAD_BASE) { $env:CONDA_EXEC_DOWNLOAD_BASE } else { $releasedAt }
    if (-not $base) {
        throw ("this copy is not from a release, so it has no address to download from`n" +
            '  hint: set CONDA_EXEC_DOWNLOAD_BASE to the address or folder that has the archives and SHA256SUMS')
    }
    if (-not [Environment]::Is64BitOperatingSystem) { throw 'there is no binary for 32-bit Windows' }
    $folder = if ($env:CONDA_EXEC_INSTALL_DIR) { $env:CONDA_EXEC_INSTALL_DIR } else { Join-Path $HOME '.local/bin' }
    $folder = $ExecutionContext.SessionState.Path.GetUnresolvedProviderPathFromPSPath($folder)

    # Beside the old binary, so that a rename replaces it.
    $work = [IO.Directory]::CreateDirectory([IO.Path]::Combine($folder, ".conda-exec.$([guid]::NewGuid())")).FullName
    try {
        Install-Archive $base.TrimEnd('/') $folder $work
    } finally {
        Remove-Item -LiteralPath $work -Recurse -Force -ErrorAction SilentlyContinue
    }
    Write-PathAdvice $folder
}
