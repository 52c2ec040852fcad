// Times EM iterations of Armadillo's gmm_diag, for iteration.py, which builds and runs it.
//
//     gmm_diag FOLDER N D K ITERATIONS
//
// FOLDER holds the rows, and the means and variances to start from, as raw float64 in C order.
// It prints the CPU seconds of one iteration, and the mean log-likelihood after the last.

#include <armadillo>
#include <ctime>
#include <iostream>
#include <string>

static arma::mat columns(const std::string& path, int d, int count) {
    arma::mat values;
    if (!values.load(path, arma::raw_binary)) throw std::runtime_error("cannot read " + path);
    values.reshape(d, count);
    return values;
}

int main(int, char** argv) {
    const std::string folder = argv[1];
    const int n = std::stoi(argv[2]), d = std::stoi(argv[3]), k = std::stoi(argv[4]);
    const int iterations = std::stoi(argv[5]);
    const arma::mat rows = columns(folder + "/rows", d, n);
    const arma::mat means = columns(folder + "/means", d, k);
    const arma::mat variances = columns(folder + "/variances", d, k);

    arma::gmm_diag model;
    auto seconds = [&](int steps) {
        double best = arma::datum::inf;
        for (int repeat = 0; repeat < 3; ++repeat) {
            model.set_params(means, variances, arma::rowvec(k, arma::fill::value(1.0 / k)));
            const std::clock_t start = std::clock();
            model.learn(rows, k, arma::eucl_dist, arma::keep_existing, 0, steps, 1e-10, false);
            best = std::min(best, double(std::clock() - start) / CLOCKS_PER_SEC);
        }
        return best;
    };
    const double first = seconds(1), all = seconds(1 + iterations);
    std::cout.precision(12);
    std::cout << (all - first) / iterations << " " << model.avg_log_p(rows) << std::endl;
}
