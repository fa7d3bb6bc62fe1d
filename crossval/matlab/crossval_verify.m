function verdict = crossval_verify(x, positions, scenario, varargin)
% CROSSVAL_VERIFY  Is an ISAC design feasible, and how far is it from optimal?
%
%   verdict = crossval_verify(x, positions, scenario)
%   verdict = crossval_verify(x, positions, scenario, 'certify', true, 'gap_db', 0.1)
%
% x is n_tx x subcarriers x symbols, in sqrt(W), and positions are in wavelengths. scenario is a
% file name, or a struct with fields such as array, ofdm, power, comm, limits, paths or H, and
% symbols. The options are those of "crossval verify", with _ for -.
%
% verdict has the fields of "crossval verify --json", among them verdict, feasible, islr_db,
% statement and hints. better_design and searched_design are structs with x and positions, or [].
% Unusable input raises crossval:input, and a fault of the tool crossval:fault.
program = {'crossval'};  % "crossval matlab" writes its own Python's path here

folder = tempname();
mkdir(folder);
cleanup = onCleanup(@() remove(folder));
design = fullfile(folder, 'design.mat');
save(design, 'x', 'positions', '-v7');
if isstruct(scenario)
    fields = storable(scenario);
    scenario = fullfile(folder, 'scenario.mat');
    save(scenario, '-struct', 'fields', '-v7');
end

words = [program, {'verify', design, '--scenario', char(scenario), '--json'}, flags(varargin)];
answer = fullfile(folder, 'answer.json');
log = fullfile(folder, 'log.txt');
words = cellfun(@quoted, words, 'UniformOutput', false);
line = sprintf('%s > %s 2> %s', strjoin(words, ' '), quoted(answer), quoted(log));
if ispc()
    line = ['call ' line];  % cmd drops the outer quotes of a line that starts with one
elseif ~exist('OCTAVE_VERSION', 'builtin')
    line = ['env -u LD_LIBRARY_PATH ' line];  % MATLAB's own libraries would replace Python's
end
[status, ~] = system(line);

text = fileread(answer);
identifiers = {'crossval:fault', 'crossval:input'};
if isempty(strtrim(text))
    error(identifiers{1 + (status == 2)}, 'crossval gave no verdict: %s', strtrim(fileread(log)));
end
verdict = jsondecode(text);
if isfield(verdict, 'error')
    error(identifiers{1 + (status == 2)}, '%s', strrep(verdict.error, [folder filesep], ''));
end
verdict = completed(verdict);
for k = 1:numel(verdict.warnings)
    warning('crossval:input', '%s', verdict.warnings{k});
end
end

function words = flags(options)
if mod(numel(options), 2)
    error('crossval:input', 'Options come as pairs of a name and a value.');
end
words = {};
for k = 1:2:numel(options)
    name = strrep(char(options{k}), '_', '-');
    value = options{k + 1};
    if strcmp(name, 'search')
        prefixes = {'--no-', '--'};
        words{end + 1} = [prefixes{1 + logical(value)} name];
    elseif islogical(value) || any(strcmp(name, {'certify', 'any-positions', 'strict', 'force'}))
        words = [words, repmat({['--' name]}, 1, double(logical(value)))];
    elseif isnumeric(value)
        words{end + 1} = sprintf('--%s=%.17g', name, value);
    else
        words{end + 1} = ['--' name '=' char(value)];
    end
end
end

function value = storable(value)
% Octave cannot save a function handle as -v7. Its text keeps the name in the file.
if isa(value, 'function_handle')
    value = func2str(value);
elseif iscell(value)
    value = cellfun(@storable, value, 'UniformOutput', false);
elseif isstruct(value)
    for k = 1:numel(value)
        for name = fieldnames(value).'
            value(k).(name{1}) = storable(value(k).(name{1}));
        end
    end
end
end

function verdict = completed(verdict)
% JSON's null arrives as [], whatever it stood for.
for name = fieldnames(verdict).'
    value = verdict.(name{1});
    if any(strcmp(name{1}, {'better_design', 'searched_design'}))
        if ~isempty(value)
            value = load(value, 'x', 'positions');
        end
    elseif any(strcmp(name{1}, {'hints', 'notes', 'warnings', 'bound_ignores'})) && isempty(value)
        value = {};
    elseif isnumeric(value) && isempty(value)
        value = NaN;
    end
    verdict.(name{1}) = value;
end
end

function word = quoted(word)
if ispc()
    word = ['"' word '"'];
else
    word = ['''' strrep(word, '''', '''\''''') ''''];
end
end

function remove(folder)
for entry = dir(folder).'
    if ~entry.isdir
        delete(fullfile(folder, entry.name));
    end
end
rmdir(folder);
end
