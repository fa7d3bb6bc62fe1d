function random_workspaces(count)
% Saves seeded random workspaces in three formats, and writes down what Octave itself reloads.
rand('seed', 7); randn('seed', 7); warning('off', 'all');
for number = 1:count
  for format = {'text', 'v6', 'v7'}
    file = sprintf('%d-%s.mat', number, format{1});
    w = struct();
    for name = {'a', 'x', 'positions', 'res', 'z'}
      w.(name{1}) = value(3, strcmp(format{1}, 'text'));
    end
    try
      save(['-' format{1}], file, '-struct', 'w');
      again = load(file);
    catch
      continue
    end
    out = fopen([file '.txt'], 'w');
    for name = fieldnames(again)'
      describe(out, name{1}, again.(name{1}));
    end
    fclose(out);
  end
end
end

function v = value(depth, handles)
pick = @(n) 1 + floor(n * rand());
shape = {[1 1], [1 3], [2 1], [2 3], [2 1 2], [0 3]}{pick(6)};
switch pick(12 + 6 * (depth > 0))
  case 1, v = randn(shape);
  case 2, v = complex(randn(shape), randn(shape));
  case 3, v = single(randn(shape) + 1i * (rand() > 0.5));
  case 4, v = int16(100 * randn(shape));
  case 5, v = rand(shape) > 0.5;
  case 6, v = sparse((rand(3, 4) > 0.6) .* (randn(3, 4) + 1i * (rand() > 0.5)));
  case 7, v = {0:0.1:0.3, 5:-2:0, eye(2, 3) * 2i, eye(3)(:, [2 3 1]), find([0 1 1]), [NaN Inf -Inf NA], []}{pick(7)};
  case 8, v = {'', 'x', sprintf('\n# name: x\n# type: scalar\n9\n\n\n'), 'λ = 1 cm', "a\rb", '# length: 3'}{pick(6)};
  case 9, v = {'plain', ['abcd'; 'efgh'], repmat('a', [2 2 2])}{pick(3)};
  case {10, 11, 12}
    x = randn(2); positions = {randn(), struct('x', 1)};
    v = randn();
    if handles
      v = {@sin, @(t) t + 1, @(t) t * x + positions{1}, @value, inline('t + 1')}{pick(5)};
    end
  case {13, 14}
    v = cell(shape);
    for k = 1:numel(v), v{k} = value(depth - 1, handles); end
  case {15, 16}
    v = struct();
    for name = {'x', 'positions', 'other'}(1:pick(3)), v.(name{1}) = value(depth - 1, handles); end
  otherwise
    v = repmat(struct('x', 0, 'y', 0), shape);
    for k = 1:numel(v), v(k).x = value(depth - 1, handles); v(k).y = value(0, handles); end
end
end

function describe(out, name, v)
if isnumeric(v) || islogical(v)
  numbers = double(full(v(:))).';
  fprintf(out, '%s|%s|%s\n', name, sprintf('%d ', size(v)), sprintf('%.17g ', [real(numbers); imag(numbers)]));
elseif iscell(v)
  for k = 1:numel(v), describe(out, sprintf('%s{%d}', name, k), v{k}); end
elseif isstruct(v)
  for k = 1:numel(v)
    stem = name;
    if numel(v) > 1, stem = sprintf('%s(%d)', name, k); end
    for field = fieldnames(v)', describe(out, [stem '.' field{1}], v(k).(field{1})); end
  end
else
  fprintf(out, '%s||\n', name);
end
end
