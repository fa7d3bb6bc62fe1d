function zf_beam(instance_file, design_file)
% A short external solver for MATLAB or Octave. Zero forcing meets the users' QoS, and the rest of
% the power goes to a beam at the target that the users cannot hear.
p = load(instance_file);
if isfield(p, 'conventions') || isfield(p, 'H') || isfield(p.array, 'rail_start_wavelengths')
    error('zf_beam knows only the paper''s conventions');
end
Nt = p.array.n_tx; Nc = p.ofdm.n_subcarriers; Ns = p.ofdm.n_symbols; K = size(p.symbols, 1);
positions = [];
if isfield(p, 'task')  % present when crossval calls this as a solver
    positions = p.task.positions(:);
end
if isempty(positions)  % the antennas may move, but this solver just spreads them out
    positions = linspace(0, p.array.aperture_wavelengths, Nt).';
end
steering = @(deg) exp(2i * pi * positions * sind(deg(:).'));
amplitude = sqrt(10.^((p.comm.noise_dbm - 30 + p.comm.qos_db) / 10));  % one, or one a user
data = zeros(Nt, Nc, Ns); beam = zeros(Nt, Nc, Ns);
for n = 1:Nc
    f = (n - 1) * p.ofdm.bandwidth_hz / Nc;
    gains = p.paths.gain .* exp(-2i * pi * f * p.paths.delay_s);
    H = (steering(p.paths.angle_deg) * (gains .* (p.paths.user == 1:K)))';  % user k hears H(k, :) * x
    s = exp(2i * pi * reshape(p.symbols(:, n, :), K, Ns) / p.comm.psk_order);
    data(:, n, :) = pinv(H) * (amplitude .* s);
    beam(:, n, :) = repmat((eye(Nt) - pinv(H) * H) * steering(p.sensing.target_deg), 1, Ns);
end
spare = max(Ns * p.power.budget_w - norm(data(:))^2, 0);
x = data + sqrt(spare) * beam / norm(beam(:));
save(design_file, 'x', 'positions', '-v7');
end
