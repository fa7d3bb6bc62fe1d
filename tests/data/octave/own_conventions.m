% A researcher's script that shares no convention with the paper: metres with c = 3e8, a rail and
% subcarriers centred on zero, y = h.' * x, QPSK on the diagonals, and linear units for each user.
rand('seed', 1);
c = 3e8; fc = 28e9; lambda = c / fc; deltaf = 1e6;
Nt = 4; Nr = 4; Nc = 8; Ns = 4; K = 2; L = 3; M = 4;
aperture = 6 * lambda; theta0 = 20; Pmax = 4; Pill = 2;
Gamma = [2; 1.5]; sigma2 = [2e-14; 1e-14];
d = lambda * [-0.9; -0.4; 0.15; 0.7];
alpha = 1e-4 * rand(K, L) .* exp(2i * pi * rand(K, L));
tau = 2e-7 * rand(K, L); phi = (rand(K, L) - 0.5) * 2;
S = exp(1i * (pi / M + 2 * pi * floor(M * rand(K, Nc, Ns)) / M));
steer = @(angle) exp(2i * pi * d / lambda * sin(angle(:).'));

% The radar-optimal beam, to which just enough is added to serve the users.
angles = -90:90; A = steer(deg2rad(angles));
rho = abs(sum(exp(1i * pi * (0:Nr - 1)' * (sind(theta0) - sind(angles))))).^2;
main = abs(angles - theta0) <= 3;
[V, E] = eig((A .* (rho .* main)) * A', (A .* (rho .* ~main)) * A');
[~, best] = max(real(diag(E)));
beam = V(:, best) / norm(V(:, best)) * sqrt(0.9 * Pmax / Nc / Ns);
W = cell(1, Nc);
for n = 1:Nc
  G = zeros(K, Nt);
  for k = 1:K
    G(k, :) = (steer(phi(k, :)) * (alpha(k, :) .* exp(-2i * pi * (n - 1 - Nc / 2) * deltaf * tau(k, :))).').';
  end
  for m = 1:Ns
    cheapest = inf;
    for turn = exp(2i * pi * (0:359) / 360)
      y = G * beam * turn ./ S(:, n, m);
      depth = max(real(y), 1.01 * sqrt(Gamma .* sigma2));
      side = sign(imag(y)) .* min(abs(imag(y)), depth - 1.01 * sqrt(Gamma .* sigma2));
      fix = G' * ((G * G') \ ((depth + 1i * side - y) .* S(:, n, m)));
      if norm(fix) < cheapest
        cheapest = norm(fix); W{n}(:, m) = beam * turn + fix;
      end
    end
  end
end
